" Vim loads this file inside its own group for detecting file types.
" vint: next-line -ProhibitAutocmdWithNoGroup
autocmd BufRead,BufNewFile *.ves setfiletype vesta
