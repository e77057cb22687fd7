"""The permanent stationarity assumption (Harrison, 1979, chapter 3): whole distributions, approximately."""
