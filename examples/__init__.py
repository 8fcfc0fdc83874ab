"""Plants to run, read and copy. `build()` gives the model, and `main()` studies it."""
