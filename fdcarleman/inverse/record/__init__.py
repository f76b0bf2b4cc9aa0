"""The rest of a long record, window by window: a Kalman smoother in square-root form, of low rank."""
