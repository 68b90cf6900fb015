def retracted_days(cube):
    return []
