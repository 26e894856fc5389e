# No loop closure, so that a live pose never jumps.
loop_closure: false
