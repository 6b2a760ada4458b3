"""The SABR forward market model: calibration, pricing and risk."""
