// A program that does nothing useful with as much of v1model as it can, so that two targets can be compared on it.
// `python tests/dataplane/features/compile.py` compiles it.

#include <core.p4>
#include <v1model.p4>

error { Unlucky }

header test_t {
    bit<8>  op;
    bit<3>  shape;  // which headers follow
    bit<13> odd;
    bit<8>  port;
    bit<32> a;
    bit<32> b;
    int<16> s;
    int<16> t;
    bit<64> result;
}

header label_t {
    bit<7> value;
    bit<1> last;
}

header summed_t {
    bit<4>  high;
    bit<12> low;
    bit<16> word;
    bit<16> checksum;
}

// What the switch knew about the packet.
header trace_t {
    bit<8>  action_run;
    bit<8>  parser_error;
    bit<8>  checksum_error;
    bit<8>  instance_type;
    bit<8>  kept;
    bit<8>  lost;
    bit<16> ingress_port;
    bit<16> egress_port;
    bit<16> rid;
    bit<16> length;
}

struct headers_t {
    test_t     test;
    label_t[3] labels;
    summed_t   summed;
    summed_t   copy;
    trace_t    trace;
}

struct metadata_t {
    @field_list(1)
    bit<8> kept;
    bit<8> lost;
    bit<8> action_run;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    state start {
        packet.extract(hdr.test);
        transition select(hdr.test.shape, hdr.test.odd) {
            (0, _):                 accept;
            (1, _):                 label;
            (2, _):                 summed;
            (3, _):                 peek;
            (4, 0x1000 &&& 0x1001): skip;
            (5, 100 .. 5000):       check;
            (6, _):                 label;
        }
    }

    state label {
        packet.extract(hdr.labels.next);
        transition select(hdr.labels.last.last) {
            0:       label;
            default: summed;
        }
    }

    state summed {
        packet.extract(hdr.summed);
        transition accept;
    }

    state peek {
        meta.lost = packet.lookahead<bit<16>>()[11:4];
        transition select(packet.lookahead<bit<2>>()) {
            1:       summed;
            default: accept;
        }
    }

    state skip {
        packet.advance((bit<32>)hdr.test.a[2:0] * 4);
        transition summed;
    }

    state check {
        verify(hdr.test.a[0:0] == 0, error.Unlucky);
        transition summed;
    }
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.summed.isValid(), {hdr.summed.high, hdr.summed.low, hdr.summed.word}, hdr.summed.checksum,
                        HashAlgorithm.csum16);
    }
}

control In(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    register<bit<32>>(8) cells;
    counter(6, CounterType.packets_and_bytes) by_shape;
    direct_counter(CounterType.packets_and_bytes) prefix_hits;

    action set(bit<64> value) { hdr.test.result = value; meta.action_run = 1; }
    action add(bit<12> value) { hdr.test.result = hdr.test.result + (bit<64>)value; meta.action_run = 2; }
    action stop() { meta.action_run = 3; exit; }
    action choose(bit<8> limit) {
        if (hdr.test.a[7:0] > limit) { hdr.test.result = 1; } else { hdr.test.b = hdr.test.b + 1; }
    }

    table exact_match {
        key = { hdr.test.a & 0x0f: exact @name("a"); hdr.summed.isValid(): exact @name("summed"); }
        actions = { set; add; stop; choose; }
        default_action = add(7);
        size = 24;
    }

    table prefix_match {
        key = { hdr.test.shape: exact @name("shape"); hdr.test.a: lpm @name("a"); }
        actions = { set; add; }
        counters = prefix_hits;
    }

    table priority_match {
        key = {
            hdr.test.a:     ternary @name("a");
            hdr.test.odd:   range @name("odd");
            hdr.test.shape: optional @name("shape");
        }
        actions = { set; @tableonly add; }
    }

    table fixed_match {
        key = { hdr.test.a[7:0]: ternary @name("a"); hdr.test.odd: range @name("odd"); }
        actions = { set; add; }
        const default_action = set(9);
        const entries = {
            (0x01 &&& 0x03, 0 .. 4000): set(1);
            (0x01 &&& 0x01, _):         add(2);
            (_, 2000 .. 6000):          set(3);
        }
    }

    table fixed_prefix {
        key = { hdr.test.b: lpm @name("b"); }
        actions = { set; }
        const entries = {
            0x80000000 &&& 0x80000000: set(1);
            0xc0000000 &&& 0xe0000000: set(2);
        }
    }

    table keyless {
        actions = { set; add; }
        default_action = set(5);
    }

    apply {
        bit<8> op = hdr.test.op;
        bit<32> a = hdr.test.a;
        bit<32> b = hdr.test.b;
        bool first_pass = standard.instance_type == 0;
        standard.egress_spec = (bit<9>)hdr.test.port;
        if (hdr.test.isValid()) { by_shape.count((bit<32>)hdr.test.shape); }
        if (!hdr.test.isValid()) {
            mark_to_drop(standard);
        } else if (op == 0) {
            hdr.test.result = (a + b) ++ (a - b);
            hdr.test.a = a * b ^ ~a | -b & 0xff00;
            hdr.test.b = (a << b[4:0]) + (b >> a[5:0]);
        } else if (op == 1) {
            hdr.test.result = (a |+| b) ++ (a |-| b);
            hdr.test.s = hdr.test.s |+| hdr.test.t;
            hdr.test.t = hdr.test.t |-| 20000;
        } else if (op == 2) {
            hdr.test.result = (bit<64>)(int<64>)(hdr.test.s * hdr.test.t);
            hdr.test.a = hdr.test.s < hdr.test.t ? a : b;
            hdr.test.s = hdr.test.s >> a[2:0];
            hdr.test.t = -hdr.test.t;
            hdr.test.b[19:5] = a[14:0];
        } else if (op == 3) {
            hash(hdr.test.a, HashAlgorithm.crc32, 32w5, {a, hdr.test.odd, hdr.test.shape}, 64w0x100000000);
            hash(hdr.test.b, HashAlgorithm.crc16, 16w0, {b, hdr.test.odd, 8w7}, 32w1000);
            hash(hdr.test.result, HashAlgorithm.identity, 64w0, {hdr.test.s, hdr.test.odd}, (bit<64>)a);
        } else if (op == 4) {
            hash(hdr.test.a, HashAlgorithm.csum16, 32w0, {a, b, op}, 32w0x10000);
            hash(hdr.test.b, HashAlgorithm.xor16, 32w0, {a, b, op}, 32w0x10000);
            random(hdr.test.result, (bit<64>)a, (bit<64>)a);
        } else if (op == 5) {
            bit<32> old = 77;
            cells.read(old, (bit<32>)a[3:0]);
            cells.write((bit<32>)a[3:0], old + b);
            hdr.test.result = (bit<64>)old;
        } else if (op == 6) {
            switch (exact_match.apply().action_run) {
                set: { hdr.test.b = 1; }
                add: { hdr.test.b = 2; }
            }
            hdr.test.s = 3;
        } else if (op == 7) {
            if (prefix_match.apply().miss) { hdr.test.b = 0; }
        } else if (op == 8) {
            priority_match.apply();
        } else if (op == 9) {
            keyless.apply();
            fixed_prefix.apply();
            if (b[0:0] == 0) { fixed_match.apply(); }
        } else if (op == 10) {
            hdr.copy = hdr.summed;
            if (a[0:0] == 1) { hdr.summed.setInvalid(); }
            if (hdr.copy.isValid()) { hdr.copy.low = hdr.copy.low + 1; }
        } else if (op == 11) {
            hdr.labels.push_front(1);
            hdr.labels[0].setValid();
            hdr.labels[0] = {a[6:0], 0};
        } else if (op == 12) {
            hdr.labels.pop_front(2);
        } else if (op == 13) {
            standard.mcast_grp = (bit<16>)a[1:0];
        } else if (op == 14) {
            meta.kept = a[7:0];
            meta.lost = b[7:0];
            hdr.test.result = 14;
            clone_preserving_field_list(CloneType.I2E, (bit<32>)a[1:0], 1);
            if (b[0:0] == 1) { mark_to_drop(standard); }
        } else if (op == 15 && first_pass) {
            meta.kept = a[7:0];
            meta.lost = b[7:0];
            hdr.test.result = 15;
            resubmit_preserving_field_list(1);
        } else if (op == 16) {
            truncate(20 + (bit<32>)a[4:0]);
        } else if (op == 17 && hdr.summed.isValid()) {
            hdr.summed.word = a[15:0];
        } else if (op == 21) {
            log_msg("a is {} and b is {}", {a, b});
        } else if (op == 22) {
            resubmit_preserving_field_list(1);  // for ever
        } else if (op == 23) {
            standard.priority = (bit<3>)a[0:0];
        } else if (op == 18 && !first_pass) {
            hdr.test.op = 0;
            hdr.test.result = (bit<64>)standard.instance_type + (bit<64>)standard.packet_length;
        }
    }
}

control Out(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    counter(4, CounterType.bytes) by_port;

    apply {
        by_port.count((bit<32>)standard.egress_port);
        if (hdr.test.op == 18) {
            meta.kept = hdr.test.a[7:0];
            meta.lost = hdr.test.b[7:0];
            recirculate_preserving_field_list(1);
            exit;
        } else if (hdr.test.op == 19 && standard.instance_type == 0) {
            meta.kept = hdr.test.a[7:0];
            meta.lost = hdr.test.b[7:0];
            hdr.test.result = 19;
            clone_preserving_field_list(CloneType.E2E, 1, 1);
        } else if (hdr.test.op == 20) {
            mark_to_drop(standard);
        }
        bit<8> failure = 0;
        if (standard.parser_error == error.PacketTooShort) { failure = 1; }
        if (standard.parser_error == error.NoMatch) { failure = 2; }
        if (standard.parser_error == error.StackOutOfBounds) { failure = 3; }
        if (standard.parser_error == error.ParserInvalidArgument) { failure = 4; }
        if (standard.parser_error == error.Unlucky) { failure = 5; }
        hdr.trace.setValid();
        hdr.trace = {meta.action_run, failure, (bit<8>)standard.checksum_error, (bit<8>)standard.instance_type,
                     meta.kept, meta.lost, (bit<16>)standard.ingress_port, (bit<16>)standard.egress_port,
                     standard.egress_rid, (bit<16>)standard.packet_length};
    }
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(hdr.summed.isValid(), {hdr.summed.high, hdr.summed.low, hdr.summed.word}, hdr.summed.checksum,
                        HashAlgorithm.csum16);
        update_checksum_with_payload(hdr.copy.isValid(), {hdr.copy.word}, hdr.copy.checksum, HashAlgorithm.csum16);
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(Parse(), Verify(), In(), Out(), Update(), Deparse()) main;
