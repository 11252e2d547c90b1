// BMv2's timestamp follows the wall clock, and wraps. Each slot has a steady clock, which takes only its steps forward.

// One more than there are slots, for the ops on the controller's own notes.
register<bit<96>>(MAX_STATES + 1) clocks;
#define CLOCK_TIMESTAMP 95:48  // the target's, at the slot's last visit
#define CLOCK_STEADY    47:0

control AdvanceClock(in task_t task, in visit_t visit, out bit<48> steady) {
    apply {
        bit<96> clock;
        clocks.read(clock, (bit<32>)visit.state);
        bit<48> step = task.arrived - clock[CLOCK_TIMESTAMP];
        steady = clock[CLOCK_STEADY] + AT_LEAST_0(step);
        // A recirculated frame may have been overtaken, so its old timestamp is no sign that the clock stepped back.
        if (task.is_first_pass || !IS_BELOW_0(step)) {
            clocks.write((bit<32>)visit.state, task.arrived ++ steady);
        }
    }
}
