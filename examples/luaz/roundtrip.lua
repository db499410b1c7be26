local text = string.rep("Vesta keeps every version. ", 100)
local packed = deflate(text)
assert(#packed < #text and inflate(packed, #text) == text)
print(_VERSION .. ": " .. #text .. " bytes came back whole")
