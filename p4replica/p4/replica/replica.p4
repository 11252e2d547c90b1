// A replica is a grow-only CRDT. Each replica adds to a lane of its own and keeps the newest copy of every other lane,
// so a lost, repeated or reordered sync frame does no harm. The sum of the lanes is the replica's reading.

#include "context.p4"
#include "clock.p4"
#include "windows.p4"
#include "regions.p4"
#include "registers.p4"
#include "piece_lists.p4"
#include "change_queue.p4"
#include "trees.p4"
#include "keyed.p4"
#include "count.p4"
#include "send.p4"
#include "merge.p4"
#include "slot_ops.p4"
#include "controller_ops.p4"

// Look up the replica that runs in the slot. If there is none, `own.pieces` stays 0.
control FindReplica(inout visit_t visit, inout replica_t replica) {
    // `identity` names the state for whoever reads the table, and `clock` is added to the steady clock.
    // context.p4 and visit.p4 explain the other parameters.
    @noWarn("unused")
    action hold(bit<32> identity, bit<64> writer, bit<8> lane, bit<16> kind, bit<16> pieces, bit<48> clock,
                bit<48> patience, bit<1> catches_up, bit<1> keyed, bit<64> life, bit<64> arg0, bit<64> arg1,
                bit<64> arg2, bit<64> arg3) {
        replica.own = {writer, lane, kind, pieces, patience, catches_up, keyed, life};
        visit.pieces = (bit<8>)pieces;
        visit.now = replica.steady + clock;
        visit.arg0 = arg0;
        visit.arg1 = arg1;
        visit.arg2 = arg2;
        visit.arg3 = arg3;
    }

    table replicas {
        key = { visit.state: exact @name("state"); }
        actions = { hold; @defaultonly NoAction; }
        const default_action = NoAction();
        size = MAX_STATES;
    }

    apply {
        replicas.apply();
    }
}

// The jobs that take cells out of a piece or bring them in: a sync frame that leaves or arrives, or an op.
control ExchangeCells(inout headers_t hdr, in task_t task, inout visit_t visit, inout replica_t replica) {
    apply {
        FindTree.apply(visit, replica);
        if (task.job == JOB_SEND) {
            FillSyncFrame.apply(hdr, visit, replica);
        } else if (task.job == JOB_MERGE || replica.op == OP_WRITE_LANE) {
            Merge.apply(hdr, task, visit, replica);
        } else {
            PrepareOp.apply(hdr, visit, replica);
        }
        if (replica.gain.is_news) {
            RaiseReading.apply(visit, replica);
        }
    }
}

// List a piece that has been written for the controller, and queue it for the peers if that is due.
control NoteChange(in task_t task, in visit_t visit, in replica_t replica) {
    apply {
        ListPiece.apply(visit, replica, task.job != JOB_ANSWER);
        // On a tree, what a peer has changed must be passed on too.
        if (visit.urgent && replica.own.keyed == 1 && (task.job == JOB_COUNT || replica.tree != 0)) {
            QueueChangedPiece.apply(visit, replica);
        }
    }
}

// p4c copies a control into every place that applies it. So each job has a part before the kind and a part after it,
// and the kinds stand in the program once.
control Replica(inout headers_t hdr, inout task_t task, inout visit_t visit, inout replica_t replica) {
    apply {
        @atomic {
            ReadSteadyClock.apply(task.arrived, task.is_first_pass, replica.steady);
            window_clocks.read(replica.window.clock, (bit<32>)visit.state);
            FindRegion.apply(visit, replica);
            if (task.job == JOB_ANSWER) {
                AcceptOp.apply(hdr, visit, replica);
            }
            if (COLUMN(visit) < (bit<32>)visit.width) {
                FindReplica.apply(visit, replica);
            } else {
                UseSpareCells.apply(visit);
            }
            if (replica.own.keyed == 1 || HAS_WINDOWS(replica.window)) {
                PrepareKeyedJob.apply(hdr, task, visit, replica);
            }

            if (task.job == JOB_COUNT) {
                replica.applies_kind = replica.own.pieces != 0;
            } else {
                ExchangeCells.apply(hdr, task, visit, replica);
            }

            if (replica.applies_kind) {
                Kinds.apply(replica.own.kind, hdr, visit);
                if (replica.own.life != 0 && visit.from_peer) {
                    AddToLane.apply(visit, replica);
                }
            }

            if (task.job == JOB_COUNT) {
                CountPacket.apply(visit, replica);
            } else if (task.job == JOB_ANSWER) {
                AnswerOp.apply(hdr, visit, replica);
            }

            if (replica.has_written && visit.first_piece != 0) {
                NoteChange.apply(task, visit, replica);
            }
        }
    }
}
