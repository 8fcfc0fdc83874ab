"""The modelling language: units, ports, relations and the graph that joins them."""
