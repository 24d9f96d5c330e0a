"""The methods of `Library`, one module an area. Heavy dependencies load inside the methods that need them."""
