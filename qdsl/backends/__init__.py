"""The methods that answer questions. No backend imports another; what they share stands beside them."""
