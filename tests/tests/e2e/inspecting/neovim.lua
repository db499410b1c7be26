-- Takes the steps in steps.json with Neovim's own client of the protocol, and writes what each gave
-- to results.json. Neovim converts all positions, and applies all edits.

local TIMEOUT = 60000

local function wait_for(what, condition)
  assert(vim.wait(TIMEOUT, condition, 10), "waited in vain for " .. what)
end

local function request(method, params)
  local _, reply = next(assert(vim.lsp.buf_request_sync(0, "textDocument/" .. method, params, TIMEOUT)))
  return assert(reply.result, vim.inspect(reply))
end

local function at_cursor()
  return vim.lsp.util.make_position_params(0, "utf-16")
end

-- Waits for `count` diagnostics, and returns the text that each underlines.
local function underlined(count)
  wait_for(count .. " diagnostics", function()
    return #vim.diagnostic.get(0) == count
  end)
  return vim.tbl_map(function(found)
    return vim.fn.getline(found.lnum + 1):sub(found.col + 1, found.end_col)
  end, vim.diagnostic.get(0))
end

local function take(step)
  if step.at then
    vim.fn.cursor(1, 1)
    assert(vim.fn.search("\\V" .. step.at) > 0, "there is no " .. step.at)
  end
  if step.type then
    vim.cmd("normal! " .. step.type)
  elseif step.fix then
    local params = vim.lsp.util.make_range_params(0, "utf-16")
    params.context = { diagnostics = {} }
    vim.lsp.util.apply_workspace_edit(request("codeAction", params)[1].edit, "utf-16")
  elseif step.format then
    local edits = request("formatting", vim.lsp.util.make_formatting_params())
    vim.lsp.util.apply_text_edits(edits, vim.api.nvim_get_current_buf(), "utf-16")
    return table.concat(vim.fn.getline(1, "$"), "\n")
  elseif step.complete then
    return vim.tbl_map(function(item)
      return item.label
    end, request("completion", at_cursor()).items)
  elseif step.hover then
    return request("hover", at_cursor()).contents.value
  elseif step.definition then
    vim.cmd("normal! \29") -- Ctrl-]
    return { file = vim.fn.expand("%:p"), line = vim.fn.getline(".") }
  end
  return underlined(step.diagnostics)
end

local succeeded, problem = pcall(function()
  wait_for("the server", vim.lsp.buf.server_ready or function()
    return #vim.lsp.get_clients({ bufnr = 0 }) > 0
  end)
  local results = {}
  for _, step in ipairs(vim.fn.json_decode(vim.fn.readfile("steps.json"))) do
    table.insert(results, take(step))
  end
  vim.fn.writefile({ vim.fn.json_encode(results) }, "results.json")
end)
if not succeeded then
  io.stderr:write(problem .. "\n" .. vim.inspect(vim.diagnostic.get(0)) .. "\n")
end
vim.cmd(succeeded and "qall!" or "cquit")
