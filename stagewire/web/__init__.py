"""The dashboard and its read-only API. The pages are in static/, as the browser gets them."""
