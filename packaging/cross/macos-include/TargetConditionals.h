/* ring includes this header of the macOS SDK, and needs nothing from it. */
