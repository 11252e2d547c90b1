-- A Wireshark dissector for the data, sync and control frames of p4replica.
--
--     wireshark -X lua_script:p4replica.lua s1-s2.pcap
--
-- `emulate --pcap` writes it beside the captures, with PROGRAM filled in from the compiled P4 program.

local PROGRAM = nil

local protocol = Proto("p4replica", "p4replica")
local cut_short = ProtoExpert.new("p4replica.short", "The frame ends inside a header",
    expert.group.MALFORMED, expert.severity.ERROR)
protocol.experts = {cut_short}

local fields = {
    kind = ProtoField.string("p4replica.kind", "kind"),
    step = ProtoField.string("p4replica.step", "step"),
    cell = ProtoField.uint64("p4replica.cell", "cell"),
    sum_cell = ProtoField.uint64("p4replica.sum_cell", "cell"),
}
local op_names = {}
for _, op in ipairs(PROGRAM.ops) do op_names[op.number] = op.name end
for header, layout in pairs(PROGRAM.layouts) do
    for _, field in ipairs(layout.fields) do
        local key = header .. "." .. field.name
        if field.bits <= 32 then
            fields[key] = ProtoField.uint32("p4replica." .. key, field.name, base.DEC,
                key == "control.op" and op_names or nil)
        elseif field.bits <= 64 and field.name ~= "steps" then
            fields[key] = ProtoField.uint64("p4replica." .. key, field.name)
        else
            fields[key] = ProtoField.bytes("p4replica." .. key, field.name)
        end
    end
end
local all_fields = {}
for _, field in pairs(fields) do all_fields[#all_fields + 1] = field end
protocol.fields = all_fields

-- Show the next header of a frame. The result has its subtree, and each field's bytes and, if it is short, its value.
local function read(frame, header)
    local layout = PROGRAM.layouts[header]
    if frame.at + layout.bytes > frame.bytes:len() then error(cut_short) end
    local found = {tree = frame.tree:add(frame.bytes(frame.at, layout.bytes), header), ranges = {}, values = {}}
    local bit = 8 * frame.at
    for _, field in ipairs(layout.fields) do
        local range = frame.bytes(math.floor(bit / 8), math.ceil((bit % 8 + field.bits) / 8))
        local shown = fields[header .. "." .. field.name]
        found.ranges[field.name] = range
        if field.bits <= 32 then
            found.values[field.name] = range:bitfield(bit % 8, field.bits)
            found.tree:add(shown, range, found.values[field.name])
        else
            found.tree:add(shown, range)
        end
        bit = bit + field.bits
    end
    frame.at = frame.at + layout.bytes
    return found
end

-- Show the route headers, and return the steps that are left as text. In each header the next step is the last byte.
local function read_route(frame)
    local route = read(frame, "route")
    local parts, hops, steps = {route.ranges.steps}, route.values.hops, {}
    for number = 1, route.values.further do
        parts[#parts + 1] = read(frame, PROGRAM.further_headers[number]).ranges.steps
    end
    for _, part in ipairs(parts) do
        for at = part:len() - 1, 0, -1 do
            local step = part(at, 1):uint()
            local is_state = step >= PROGRAM.first_state_step
            if is_state or hops > 0 then
                steps[#steps + 1] = is_state and "state " .. step - PROGRAM.first_state_step or "port " .. step
                route.tree:add(fields.step, part(at, 1), steps[#steps])
                if not is_state then hops = hops - 1 end
            end
        end
    end
    return table.concat(steps, ", ")
end

local function hand_to_ipv4(frame)
    Dissector.get("ip"):call(frame.bytes(frame.at):tvb(), frame.packet, frame.root)
end

-- Show those of a header's cells that are not 0.
local function show_cells(header, field)
    local cells, size = header.ranges.cells, PROGRAM.cell_bytes
    for number = 0, cells:len() / size - 1 do
        local cell = cells(cells:len() - size * (number + 1), size)
        if cell:uint64() ~= UInt64(0) then header.tree:add(field, cell):append_text(" (number " .. number .. ")") end
    end
end

local readers = {}

function readers.data(frame)
    local steps = read_route(frame)
    hand_to_ipv4(frame)
    frame.packet.cols.info:append(" [then " .. steps .. "]")
end

function readers.sync(frame)
    local steps = read_route(frame)
    local value = read(frame, "value")
    local has_sum = value.values.has_sum == 1
    show_cells(value, fields.cell)
    if has_sum then show_cells(read(frame, "sum"), fields.sum_cell) end
    frame.packet.cols.info = ("Sync of lane %d, piece %d%s [then %s]"):format(value.values.lane, value.values.piece,
        has_sum and ", with a sum" or "", steps)
end

function readers.control(frame)
    local number = read(frame, "control").values.op
    frame.packet.cols.info = "Control: " .. (op_names[number] or "op " .. number)
    for _, op in ipairs(PROGRAM.ops) do
        for _, header in ipairs(op.number == number and op.headers or {}) do read(frame, header) end
    end
end

local kinds = {}
for kind, ethertype in pairs(PROGRAM.ethertypes) do
    kinds[kind] = Proto("p4replica_" .. kind, "p4replica " .. kind .. " frame")
    kinds[kind].dissector = function(bytes, packet, root)
        packet.cols.protocol = "p4replica"
        local frame = {bytes = bytes, packet = packet, root = root, tree = root:add(protocol, bytes()), at = 0}
        frame.tree:add(fields.kind, kind):set_generated()
        local whole, problem = pcall(readers[kind], frame)
        if problem == cut_short then
            frame.tree:add_proto_expert_info(cut_short)
        elseif not whole then
            error(problem)
        end
        frame.tree:set_len(frame.at)
    end
    DissectorTable.get("ethertype"):add(ethertype, kinds[kind])
end
