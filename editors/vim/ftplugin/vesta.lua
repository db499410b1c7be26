-- Attaches `vesta lsp` to a model in Neovim 0.7 or later. To set the server up in another way, put
-- `vim.g.vesta_lsp = false` in your configuration.

if vim.g.vesta_lsp == false or vim.g.vesta_lsp == 0 or vim.fn.executable("vesta") == 0 then
  return
end

-- The server finds each model's project by itself, so one serves all buffers.
local config = { name = "vesta", cmd = { "vesta", "lsp" } }

if vim.lsp.start then
  vim.lsp.start(config, {
    reuse_client = function(client)
      return client.name == config.name
    end,
  })
  return
end

-- Neovim 0.7 has no `vim.lsp.start`.
local id = vim.g.vesta_lsp_client
if not (id and vim.lsp.get_client_by_id(id)) then
  id = vim.lsp.start_client(config)
  vim.g.vesta_lsp_client = id
end
vim.lsp.buf_attach_client(0, id)
vim.bo.omnifunc = "v:lua.vim.lsp.omnifunc"
vim.bo.tagfunc = "v:lua.vim.lsp.tagfunc"
