"""What any host of machines needs, be it the simulator or the node service."""
