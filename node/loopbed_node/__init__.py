"""A state machine per model, and the asyncio service that hosts them."""
