"""The figures. They draw what was measured, and decide nothing."""
