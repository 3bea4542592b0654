"""What passes only between Tercet's own services. Integrators should not rely on it."""
