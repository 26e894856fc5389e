class MeasurementInputs:
    pass
