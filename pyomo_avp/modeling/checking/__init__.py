"""The last word on a point: the model as its user wrote it, evaluated as Pyomo would."""
