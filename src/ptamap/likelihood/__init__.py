"""The likelihood of slow signals: least squares on TOAs, their compression, and `Projection`."""
