"""The paper's method and the default, each put together from the other folders."""
