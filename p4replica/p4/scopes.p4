// BMv2 clears every variable for every packet, and the program has over a hundred. A call of this action begins a scope:
// the variables that are used only behind the call are cleared there, so a packet that never reaches it pays nothing for
// them. It changes no result. passes/scopes.py gives the action its body.
action start_scope() { }
