"""The page, the metrics and the health check. They only read what the streams leave."""
