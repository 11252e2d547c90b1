// A switch that routes packets through replicas of network-wide states, and keeps its own replicas in sync.
//
// Each stage below is a control in a file of its own. p4c inlines them, so a stage costs no table lookup.
// A macro such as `NEXT_STEP`, which stands for `7:0`, names a field of a packed record: `steps[NEXT_STEP]`.

#include <core.p4>
#include <v1model.p4>

#include "constants.p4"
#include "headers.p4"
#include "scopes.p4"
#include "visit.p4"
#include "kinds.p4"  // made at compile time from the kinds folder: defines Kinds, which applies the control of a kind
#include "replica/replica.p4"
#include "metadata.p4"
#include "counters.p4"
#include "parser.p4"
#include "ingress/route.p4"
#include "ingress/alarms.p4"
#include "ingress/policy.p4"
#include "ingress/ports.p4"
#include "ingress/fragments.p4"
#include "ingress/links.p4"
#include "ingress/hosts.p4"
#include "ingress/probes.p4"
#include "ingress/control_frames.p4"
#include "ingress/moves.p4"
#include "ingress/states.p4"
#include "ingress/forward.p4"
#include "ingress/transit.p4"
#include "egress.p4"

control SwitchIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        // A stage that is done with the frame calls `exit`.
        FindOrigin.apply(hdr, meta, standard);
        ForwardInTransit.apply(hdr, meta, standard);

        // Any other frame is dropped, unless a stage finds it a way out.
        mark_to_drop(standard);
        start_scope();
        FollowFragments.apply(hdr, meta, standard);

        if (meta.origin == FROM_LINK && hdr.route.isValid()) {
            AdmitFromLink.apply(hdr, meta, standard);
        } else if (meta.origin == FROM_HOST) {
            AdmitFromHost.apply(hdr, meta, standard);
        } else if (hdr.probe.isValid()) {
            HandleProbe.apply(hdr, meta, standard);
        } else if (meta.origin == FROM_LOCAL && hdr.ctrl.isValid()) {
            HandleControlFrame.apply(hdr, meta, standard);
        } else {
            exit;
        }

        ExtendNewRoute.apply(hdr, meta);
        FollowMove.apply(hdr, meta);
        VisitState.apply(hdr, meta, standard);
        AdvancePolicy.apply(hdr, meta);
        Forward.apply(hdr, meta, standard);
    }
}

// The version is that of the register ops. A controller reads the counts out of any earlier one before it loads this.
@pkginfo(name="p4replica", version="3")
V1Switch(SwitchParser(), NoChecksum(), SwitchIngress(), SwitchEgress(), NoChecksum(), SwitchDeparser()) main;
