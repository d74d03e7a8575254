"""The engine for two loops: branch and bound on directions and measurements together."""
