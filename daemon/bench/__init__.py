"""The running bench. It takes readings, requests and ticks on one thread, and sends messages."""
