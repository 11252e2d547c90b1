// The route header holds a walk, with a byte for each step: a port to leave by, or a state to apply.

// The steps of a whole walk, as a table entry gives them.
typedef bit<1024> walk_t;
#define WALK_IN_ROUTE  95:0
#define WALK_FURTHER   1023:96
#define TOO_FAR        2047:1016  // of a walk that is being lengthened, the steps that no route has room for

// Of those further steps, the parts that go in each header.
#define IN_STEPS1      95:0
#define BEYOND_STEPS1  927:96
#define IN_STEPS2      383:96
#define IN_STEPS3      927:384

#define NEXT_STEP_IS_A_STATE(hdr) (hdr.route.steps[NEXT_STEP] >= FIRST_STATE_STEP)

// These two are macros because actions use them, and an action cannot apply a control.
#define PUSH_ROUTE(hdr, meta, hops, walk, first_node) \
    hdr.route.setValid(); \
    hdr.route = {0, hops, 0, first_node, walk[WALK_IN_ROUTE]}; \
    meta.further_steps = walk[WALK_FURTHER]

#define POP_ROUTE(hdr) \
    hdr.route.setInvalid(); \
    hdr.steps1.setInvalid(); \
    hdr.steps2.setInvalid(); \
    hdr.steps3.setInvalid()

// A route that has just been pushed gets as many further headers as its steps need.
control ExtendNewRoute(inout headers_t hdr, in metadata_t meta) {
    apply {
        if (meta.further_steps != 0) {
            hdr.steps1 = {meta.further_steps[IN_STEPS1]};
            hdr.route.further = 1;
            if (meta.further_steps[BEYOND_STEPS1] != 0) {
                hdr.steps2 = {meta.further_steps[IN_STEPS2]};
                hdr.route.further = 2;
            }
            if (meta.further_steps[IN_STEPS3] != 0) {
                hdr.steps3 = {meta.further_steps[IN_STEPS3]};
                hdr.route.further = 3;
            }
        }
    }
}

// Drop the next step. Every header passes one step on to the header before it.
control PopStep(inout headers_t hdr) {
    apply {
        hdr.route.steps = hdr.route.steps >> 8;
        if (hdr.steps1.isValid()) {
            hdr.route.steps = hdr.route.steps | hdr.steps1.steps[NEXT_STEP] ++ 88w0;
            hdr.steps1.steps = hdr.steps1.steps >> 8;
            if (hdr.steps2.isValid()) {
                hdr.steps1.steps = hdr.steps1.steps | hdr.steps2.steps[NEXT_STEP] ++ 88w0;
                hdr.steps2.steps = hdr.steps2.steps >> 8;
            }
            if (hdr.steps3.isValid()) {
                hdr.steps2.steps = hdr.steps2.steps | hdr.steps3.steps[NEXT_STEP] ++ 280w0;
                hdr.steps3.steps = hdr.steps3.steps >> 8;
            }
        }
    }
}
