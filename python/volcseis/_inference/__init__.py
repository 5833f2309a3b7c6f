"""From a fit to how far it can be trusted: covariance, significance and status."""
