"""The choice of a rig's sensors before it is built, by the smoother's posterior covariance."""
