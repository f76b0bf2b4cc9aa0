"""A forward run from a recovered state, and its agreement with the readings."""

from fdcarleman.forecasting.run import Forecast, forecast

__all__ = ["Forecast", "forecast"]
