"""The HTTP routes. The application includes the `router` of every module here."""
