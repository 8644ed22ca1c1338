"""What instruments are built from: filters, gas cells, modulators, line shapes and noise."""
