$schema: https://json-schema.org/draft/2020-12/schema
$defs:
  settings:
    properties:
      calibrate:
        description: "Whether the report says how the experiment, if there is one, differs from its circuit. See [Calibrate a device](calibration.md)."
        type: boolean
        default: true
