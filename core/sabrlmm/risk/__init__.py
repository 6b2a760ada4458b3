"""Greeks by adjoint, and scenarios."""
