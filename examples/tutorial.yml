# Windows of two seconds let a rule learn within the tutorial. The default is five minutes.
profiles:
  - match: checkout.latency
    window: 2s
    unit: ms
