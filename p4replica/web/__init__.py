"""The controller's HTTP server: its status, its Prometheus metrics, and a page that draws the network live."""
