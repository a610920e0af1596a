-- Wireshark dissector for the MIL-STD-1553B messages that mil1553 writes as pcapng.
-- Each frame names this dissector, so there is nothing to set. The manual's page on Wireshark gives the layout.

local protocol = Proto("mil1553", "MIL-STD-1553B")

local VERSION = 1
-- Offsets in a frame.
local FLAGS, CHANNEL, BLOCK_STATUS, RESPONSES, COUNTER, WORDS = 1, 2, 4, 6, 10, 43
local BROADCAST = 31
local MODE_SUBADDRESSES = { [0] = true, [31] = true }
local FIRST_MODE_WITH_DATA = 16
local MAX_DATA_WORDS = 32

local MODE_CODES = {
    [0] = "dynamic bus control", "synchronize", "transmit status", "initiate self test", "transmitter shutdown",
    "override transmitter shutdown", "inhibit terminal flag", "override inhibit terminal flag", "reset",
    [16] = "transmit vector word", [17] = "synchronize with data", [18] = "transmit last command",
    [19] = "transmit BIT word", [20] = "selected transmitter shutdown",
    [21] = "override selected transmitter shutdown",
}
-- The name, the bits and the title of each flag of a status word, and of each verdict of the monitor.
local STATUS_FLAGS = {
    { "message_error", 0x0400, "Message error" },
    { "instrumentation", 0x0200, "Instrumentation" },
    { "service_request", 0x0100, "Service request" },
    { "reserved", 0x00E0, "Reserved bits" },
    { "broadcast_received", 0x0010, "Broadcast received" },
    { "busy", 0x0008, "Busy" },
    { "subsystem_flag", 0x0004, "Subsystem flag" },
    { "dynamic_bus_control_acceptance", 0x0002, "Dynamic bus control acceptance" },
    { "terminal_flag", 0x0001, "Terminal flag" },
}
local ERRORS = {
    { "message_error", 0x1000, "Message error" },
    { "format", 0x0400, "Format error" },
    { "no_response", 0x0200, "No response" },
    { "word_count", 0x0020, "Word count error" },
    { "sync", 0x0010, "Wrong sync" },
    { "invalid_word", 0x0008, "Invalid word" },
}
local ANY_ERROR, NO_RESPONSE, BUS_B, RT_TO_RT, OVERRUN = 0x1638, 0x0200, 0x2000, 0x0800, 0x04

local fields = {
    channel = ProtoField.uint16("mil1553.channel", "Channel"),
    bus = ProtoField.string("mil1553.bus", "Bus"),
    time_ns = ProtoField.int64("mil1553.time_ns", "Counter (ns)"),
    rt_to_rt = ProtoField.bool("mil1553.rt_to_rt", "RT to RT", 16, nil, RT_TO_RT),
    overrun = ProtoField.bool("mil1553.overrun", "Messages lost before it", 8, nil, OVERRUN),
    errors = ProtoField.uint16("mil1553.errors", "Errors found by the monitor", base.HEX),
    command = ProtoField.uint16("mil1553.command", "Command", base.HEX),
    rt = ProtoField.uint16("mil1553.rt", "Terminal", base.DEC, nil, 0xF800),
    transmit = ProtoField.bool("mil1553.transmit", "Direction", 16, { "transmit", "receive" }, 0x0400),
    sa = ProtoField.uint16("mil1553.sa", "Subaddress", base.DEC, nil, 0x03E0),
    word_count = ProtoField.uint8("mil1553.word_count", "Word count"),
    mode_code = ProtoField.uint16("mil1553.mode_code", "Mode code", base.DEC, MODE_CODES, 0x001F),
    status = ProtoField.uint16("mil1553.status", "Status", base.HEX),
    status_rt = ProtoField.uint16("mil1553.status.rt", "Terminal", base.DEC, nil, 0xF800),
    flags = ProtoField.uint16("mil1553.flags", "Flags", base.HEX, nil, 0x07FF),
    response_us = ProtoField.double("mil1553.response_us", "Response time (us)"),
    data = ProtoField.bytes("mil1553.data", "Data"),
    word = ProtoField.uint16("mil1553.word", "Data word", base.HEX),
}
local experts = {
    overrun = ProtoExpert.new("mil1553.expert.overrun", "The recorder lost messages before this one",
        expert.group.SEQUENCE, expert.severity.WARN),
    flags = ProtoExpert.new("mil1553.expert.flags", "The terminal has set a flag",
        expert.group.RESPONSE_CODE, expert.severity.NOTE),
    frame = ProtoExpert.new("mil1553.expert.frame", "The frame is cut short, or of a later version",
        expert.group.UNDECODED, expert.severity.ERROR),
}
for _, flag in ipairs(STATUS_FLAGS) do
    fields["flags." .. flag[1]] = ProtoField.bool("mil1553.flags." .. flag[1], flag[3], 16, nil, flag[2])
end
for _, kind in ipairs(ERRORS) do
    fields["errors." .. kind[1]] = ProtoField.bool("mil1553.errors." .. kind[1], kind[3], 16, nil, kind[2])
    experts[kind[1]] = ProtoExpert.new("mil1553.expert." .. kind[1], kind[3],
        expert.group.PROTOCOL, expert.severity.ERROR)
end
protocol.fields = fields
protocol.experts = experts

local function has(range, bits)
    return bit.band(range:uint(), bits) ~= 0
end

local function parse_command(range)
    local command = {
        range = range,
        rt = range:bitfield(0, 5),
        is_transmit = range:bitfield(5, 1) == 1,
        sa = range:bitfield(6, 5),
    }
    local last = range:bitfield(11, 5)
    if MODE_SUBADDRESSES[command.sa] then
        command.mode_code = last
        command.data_words = last >= FIRST_MODE_WITH_DATA and 1 or 0
    else
        command.data_words = last == 0 and MAX_DATA_WORDS or last
    end
    return command
end

-- As `mil1553 dump` prints it.
local function label(command)
    local direction = command.is_transmit and "T" or "R"
    if command.mode_code then
        return string.format("%02d-%s-MC-%02d", command.rt, direction, command.mode_code)
    end
    return string.format("%02d-%s-%02d-%02d", command.rt, direction, command.sa, command.data_words)
end

local function terminal(command)
    return command.rt == BROADCAST and "broadcast" or "RT " .. command.rt
end

local function add_command(tree, command)
    local item = tree:add(fields.command, command.range):append_text(" (" .. label(command) .. ")")
    item:add(fields.rt, command.range)
    item:add(fields.transmit, command.range)
    item:add(fields.sa, command.range)
    if command.mode_code then
        item:add(fields.mode_code, command.range)
    else
        item:add(fields.word_count, command.range, command.data_words)
    end
end

local function add_status(tree, range, response, notes)
    local item = tree:add(fields.status, range)
    item:add(fields.status_rt, range)
    local flags = item:add(fields.flags, range)
    for _, flag in ipairs(STATUS_FLAGS) do
        local shown = flags:add(fields["flags." .. flag[1]], range)
        if has(range, flag[2]) then
            shown:add_proto_expert_info(experts.flags, "Status flag: " .. flag[3])
            notes[#notes + 1] = "status: " .. flag[1]
        end
    end
    if response:uint() > 0 then
        item:add(fields.response_us, response, response:uint() / 1000)
    end
end

local function add_data(tree, range)
    local item = tree:add(fields.data, range)
    for index = 0, range:len() / 2 - 1 do
        item:add(fields.word, range:range(2 * index, 2)):prepend_text(string.format("%2d  ", index + 1))
    end
end

local function add_errors(tree, block_status, notes)
    local errors = tree:add(fields.errors, block_status, bit.band(block_status:uint(), ANY_ERROR))
    for _, kind in ipairs(ERRORS) do
        local shown = errors:add(fields["errors." .. kind[1]], block_status)
        if has(block_status, kind[2]) then
            shown:add_proto_expert_info(experts[kind[1]])
            notes[#notes + 1] = kind[1]
        end
    end
end

-- Gives the words their roles by the rules of the library, which hold for faulty messages too.
local function add_words(tree, frame, notes)
    local block_status, offset = frame(BLOCK_STATUS, 2), WORDS
    local function left()
        return math.floor((frame:len() - offset) / 2)
    end
    local function take(count)
        offset = offset + 2 * count
        return frame(offset - 2 * count, 2 * count)
    end

    local command, is_rt_to_rt = parse_command(take(1)), has(block_status, RT_TO_RT)
    add_command(tree, command)
    local transmitter = is_rt_to_rt and left() > 0 and parse_command(take(1)) or nil
    if transmitter then
        add_command(tree, transmitter)
    end
    local is_broadcast = command.rt == BROADCAST
    local status_leads = is_rt_to_rt or (command.is_transmit and not is_broadcast)
    if status_leads and left() > 0 then
        add_status(tree, take(1), frame(RESPONSES, 2), notes)
    end
    local status_closes = (is_rt_to_rt or not status_leads) and not is_broadcast
        and not has(block_status, NO_RESPONSE) and left() > command.data_words
    local data_words = left() - (status_closes and 1 or 0)
    if data_words > 0 then
        add_data(tree, take(data_words))
    end
    if status_closes then
        add_status(tree, take(1), frame(RESPONSES + (is_rt_to_rt and 2 or 0), 2), notes)
    end
    return command, transmitter
end

local function describe(columns, command, transmitter)
    local from, to, text = "BC", terminal(command), label(command)
    if transmitter then
        from, text = terminal(transmitter), text .. " from " .. label(transmitter)
    elseif command.mode_code then
        text = text .. " " .. (MODE_CODES[command.mode_code] or "reserved")
    elseif command.is_transmit then
        from, to = to, from
    end
    columns.src, columns.dst = from, to
    return text
end

function protocol.dissector(frame, packet, root)
    packet.cols.protocol = "1553"
    local tree = root:add(protocol, frame())
    if frame:len() < WORDS or frame:len() < frame:reported_len() or frame(0, 1):uint() ~= VERSION then
        tree:add_proto_expert_info(experts.frame)
        return
    end
    local block_status, notes = frame(BLOCK_STATUS, 2), {}
    local bus = has(block_status, BUS_B) and "B" or "A"
    tree:add(fields.channel, frame(CHANNEL, 2))
    tree:add(fields.bus, block_status, bus)
    tree:add(fields.time_ns, frame(COUNTER, 8))
    tree:add(fields.rt_to_rt, block_status)
    local overrun = tree:add(fields.overrun, frame(FLAGS, 1))
    if has(frame(FLAGS, 1), OVERRUN) then
        overrun:add_proto_expert_info(experts.overrun)
        notes[#notes + 1] = "overrun"
    end
    add_errors(tree, block_status, notes)

    local text = "no words"
    if frame:len() >= WORDS + 2 then
        text = describe(packet.cols, add_words(tree, frame, notes))
    end
    local remarks = #notes > 0 and " [" .. table.concat(notes, ", ") .. "]" or ""
    packet.cols.info = string.format("ch%d %s %s%s", frame(CHANNEL, 2):uint(), bus, text, remarks)
end
