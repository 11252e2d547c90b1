// An alarm is a clone of the packet that raised it, cut short and sent to the controller.

const bit<32> ALARM_SESSION = 1;
const bit<32> ALARM_BYTES   = 42;

// BMv2 stops forwarding when its controller stops reading, so only this many alarms may be on their way.
const bit<8> MAX_UNCONFIRMED = 32;
register<bit<8>>(1) unconfirmed_alarms;

control ConfirmAlarm() {
    apply {
        bit<8> unconfirmed;
        @atomic {
            unconfirmed_alarms.read(unconfirmed, 0);
            unconfirmed_alarms.write(0, unconfirmed |-| 1);
        }
    }
}

// `unconfirmed` is what the register held before the state was visited.
control RaiseStateAlarm(inout metadata_t meta, in bit<8> unconfirmed) {
    // By slot, whether or not they could be sent.
    counter(MAX_STATES, CounterType.packets) alarms;

    apply {
        alarms.count((bit<32>)meta.visit.state);
        if (meta.visit.may_alarm) {
            unconfirmed_alarms.write(0, unconfirmed + 1);
            meta.alarm_state = meta.visit.state;
            meta.alarm_line = 0;
            meta.is_cloned = true;
            clone_preserving_field_list(CloneType.I2E, ALARM_SESSION, KEPT);
        }
    }
}

const bit<32> ALARM_PLACES = 1024;

// The part of a timestamp that changes about once a second.
#define WHOLE_SECONDS 47:20

// The alarm of a line of the policy is sent about once a second for each pair of addresses.
control RaisePolicyAlarm(in headers_t hdr, inout metadata_t meta) {
    // The latest alarms, which are only ever compared as a whole.
    register<bit<108>>(ALARM_PLACES) alarms_sent;

    apply {
        bit<108> alarm = meta.arrived[WHOLE_SECONDS] ++ meta.decision.alarm ++ hdr.ipv4.src ++ hdr.ipv4.dst;
        bit<32> index;
        hash(index, HashAlgorithm.crc32, 32w0, {meta.decision.alarm, hdr.ipv4.src, hdr.ipv4.dst}, ALARM_PLACES);

        bit<108> last_alarm;
        bit<8> unconfirmed;
        alarms_sent.read(last_alarm, index);
        unconfirmed_alarms.read(unconfirmed, 0);
        if (alarm != last_alarm && unconfirmed < MAX_UNCONFIRMED) {
            alarms_sent.write(index, alarm);
            unconfirmed_alarms.write(0, unconfirmed + 1);
            meta.alarm_line = meta.decision.alarm;
            clone_preserving_field_list(CloneType.I2E, ALARM_SESSION, KEPT);
        }
    }
}

// The egress applies this to the clone.
control BuildAlarm(inout headers_t hdr, in metadata_t meta) {
    apply {
        POP_ROUTE(hdr);
        hdr.ethernet.ethertype = ETHERTYPE_CONTROL;
        hdr.ctrl.setValid();
        hdr.ctrl = {OP_ALARM, 0};
        hdr.alarm.setValid();
        hdr.alarm = {meta.alarm_state, meta.alarm_line};
        truncate(ALARM_BYTES);
    }
}
