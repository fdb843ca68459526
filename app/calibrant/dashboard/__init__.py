"""The pages. They call the same use cases as the API, behind the same gate."""
