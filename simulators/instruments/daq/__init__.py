"""An NI DAQ that speaks gRPC."""
