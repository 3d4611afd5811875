"""DIC, WAIC and leave-one-out cross-validation."""
