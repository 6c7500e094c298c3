"""The paper's studies: calibration, costs, impact and the report."""
