repo:
  namespace: spacetime
  api: v2.0
