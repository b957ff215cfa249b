// Starts Swagger UI. Without `validatorUrl: null` it would send the service's address to swagger.io.

SwaggerUIBundle({
  url: "openapi.json",
  domNode: document.querySelector("#docs"),
  deepLinking: true,
  validatorUrl: null,
});
