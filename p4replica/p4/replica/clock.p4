// The switch's clocks, all in microseconds.
//
// BMv2's timestamp follows the wall clock, and wraps. The *steady clock* takes only its steps forward.
//
// A step forward looks like time that has passed, and would make keys expire early. So windows go by the *window time*.
// It follows the controller's monotonic clock, which comes with every probe. While probes are expected, a longer gap in
// the steady clock is held in doubt. The next probes show how much of it was real, and if none come, it is believed.
//
// Each switch's window time has a beginning of its own. The *network time* runs with it, and is alike in all switches.
// The probes bring it, and a new controller takes it over from the switches.

register<bit<96>>(1) steady_clock;
#define STEADY_TIMESTAMP 95:48  // the target's, when the clock was last read
#define STEADY_NOW       47:0

// `arrived` is the target's timestamp of the frame's first pass.
control ReadSteadyClock(in bit<48> arrived, in bool is_first_pass, out bit<48> steady) {
    apply {
        bit<96> clock;
        steady_clock.read(clock, 0);
        bit<48> step = arrived - clock[STEADY_TIMESTAMP];
        steady = clock[STEADY_NOW] + AT_LEAST_0(step);
        // A recirculated frame may have been overtaken, so its old timestamp is no sign that the clock stepped back.
        if (is_first_pass || !IS_BELOW_0(step)) {
            steady_clock.write(0, arrived ++ steady);
        }
    }
}

typedef bit<256> window_time_t;
register<window_time_t>(1) window_time;
#define TIME_STEADY      255:208  // the steady clock, when this was last read
#define TIME_DOUBTED     207:160  // the gaps that are not believed yet
#define TIME_LONGEST_GAP 159:128  // that is believed at once, or 0 while no probes are expected
#define TIME_DEADLINE    127:64   // the window time at which probes are no longer expected
#define TIME_NOW         63:0

control BelieveGaps(inout window_time_t time) {
    apply {
        time[TIME_NOW] = time[TIME_NOW] + (bit<64>)time[TIME_DOUBTED];
        time[TIME_DOUBTED] = 0;
        time[TIME_LONGEST_GAP] = 0;
    }
}

control ReadWindowTime(in bit<48> steady, out window_time_t time) {
    apply {
        window_time.read(time, 0);
        bit<48> step = steady - time[TIME_STEADY];
        time[TIME_STEADY] = steady;
        if (time[TIME_LONGEST_GAP] != 0 && step > (bit<48>)time[TIME_LONGEST_GAP]) {
            time[TIME_DOUBTED] = time[TIME_DOUBTED] |+| step;
            // Two such gaps with no probe between them mean that the switch is idle, and has no controller.
            time[TIME_DEADLINE] = time[TIME_DEADLINE] |-| (bit<64>)time[TIME_LONGEST_GAP];
        } else {
            time[TIME_NOW] = time[TIME_NOW] + (bit<64>)step;
        }
        if (time[TIME_LONGEST_GAP] != 0 && time[TIME_NOW] >= time[TIME_DEADLINE]) {
            BelieveGaps.apply(time);
        }
        window_time.write(0, time);
    }
}

// By how much the network time is ahead of the window time, or 0 before the first probe.
register<bit<64>>(1) network_offset;

control ReadNetworkTime(in bit<64> window_now, out bit<64> network_now) {
    apply {
        network_offset.read(network_now, 0);
        network_now = network_now + window_now;
    }
}

// The controller's clock, as its probes bring it in their field `ports`.
#define PROBE_NETWORK     191:128 // the network time
#define PROBE_CONTROLLER  127:96  // random bits that name the clock
#define PROBE_LONGEST_GAP 95:64   // between its probes, or 0 if this is its last
#define PROBE_TIME        63:0

typedef bit<240> followed_t;
register<followed_t>(1) followed_clock;
#define FOLLOWED_SINCE      239:192  // the steady clock at its first probe
#define FOLLOWED_CONTROLLER 191:160
#define FOLLOWED_OFFSET     159:96  // by how much the window time is ahead of that clock
#define FOLLOWED_HEARD_AT   95:48   // the steady clock at its last probe
#define FOLLOWED_REFUTING   47:0    // for how long its probes have come on time without confirming the doubted gaps

control FollowControllerClock(in bit<240> probe, in bit<48> steady, inout window_time_t time) {
    apply {
        followed_t followed;
        followed_clock.read(followed, 0);
        if (followed[FOLLOWED_CONTROLLER] != probe[PROBE_CONTROLLER]) {
            BelieveGaps.apply(time);
            followed[FOLLOWED_CONTROLLER] = probe[PROBE_CONTROLLER];
            followed[FOLLOWED_OFFSET] = time[TIME_NOW] - probe[PROBE_TIME];
            followed[FOLLOWED_SINCE] = steady;
        }
        bit<48> longest_gap = (bit<48>)probe[PROBE_LONGEST_GAP];
        bit<48> since_last = SMALLER(steady - followed[FOLLOWED_HEARD_AT], longest_gap >> 1);
        followed[FOLLOWED_HEARD_AT] = steady;

        // A probe is never early, so a clock that is behind it catches up at once. One that is ahead of it may only
        // have got the probe late, and slows down a little.
        bit<64> lag = probe[PROBE_TIME] + followed[FOLLOWED_OFFSET] - time[TIME_NOW];
        if (lag >> 63 == 0 && steady - followed[FOLLOWED_SINCE] <= longest_gap) {
            // It was the first probe that came late, and those that were queued behind it now show by how much.
            followed[FOLLOWED_OFFSET] = followed[FOLLOWED_OFFSET] - lag;
        } else if (lag >> 63 == 0) {
            time[TIME_NOW] = time[TIME_NOW] + lag;
            time[TIME_DOUBTED] = (bit<48>)((bit<64>)time[TIME_DOUBTED] |-| lag);
        } else {
            time[TIME_NOW] = time[TIME_NOW] |-| SMALLER(0 - lag, (bit<64>)since_last >> 6);
        }

        // Probes that were queued during a pause come in a burst, so they do not refute the rest of its gap.
        followed[FOLLOWED_REFUTING] = followed[FOLLOWED_REFUTING] + since_last;
        if (time[TIME_DOUBTED] == 0 || followed[FOLLOWED_REFUTING] > longest_gap) {
            time[TIME_DOUBTED] = 0;
            followed[FOLLOWED_REFUTING] = 0;
        }
        time[TIME_LONGEST_GAP] = probe[PROBE_LONGEST_GAP];
        time[TIME_DEADLINE] = time[TIME_NOW] + 2 * (bit<64>)longest_gap;
        followed_clock.write(0, followed);
        window_time.write(0, time);
        // The window time may stay ahead for long, since it must not go back. The network time may, and so is set at once.
        network_offset.write(0, probe[PROBE_NETWORK] - time[TIME_NOW]);
    }
}

// Probes and idle ticks come here, so that a switch without traffic sees no gaps.
control KeepTime(in headers_t hdr, in bit<48> arrived) {
    apply {
        bit<48> steady;
        window_time_t time;
        @atomic {
            ReadSteadyClock.apply(arrived, true, steady);
            ReadWindowTime.apply(steady, time);
            if (hdr.probe.isValid() && hdr.probe.ports != 0) {
                FollowControllerClock.apply(hdr.probe.ports, steady, time);
            }
        }
    }
}
