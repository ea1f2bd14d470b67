"""A copy's disk: its members' writes and syncs are trapped, to be undone or held up."""
