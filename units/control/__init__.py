"""Signal blocks and controllers."""
