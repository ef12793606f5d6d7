"""The databroker catalog of a data folder."""
