// Starts `vesta lsp` for VS Code. Highlighting needs none of this.

const vscode = require("vscode");

/** @type {import("vscode-languageclient/node").LanguageClient | undefined} */
let client;

/** @param {vscode.ExtensionContext} context */
exports.activate = async (context) => {
  let library;
  try {
    library = require("vscode-languageclient/node");
  } catch {
    const advice = `run "npm install" in ${context.extensionPath}, and reload the window`;
    vscode.window.showWarningMessage(`Vesta only highlights models so far. For the rest, ${advice}.`);
    return;
  }
  const command = vscode.workspace.getConfiguration("vesta").get("program", "vesta");
  const documentSelector = [
    { scheme: "file", language: "vesta" },
    { scheme: "untitled", language: "vesta" },
  ];
  client = new library.LanguageClient("vesta", "Vesta", { command, args: ["lsp"] }, { documentSelector });
  try {
    await client.start();
  } catch {
    client = undefined;
    const advice = 'If it is not on the PATH of the editor, give its whole path in the setting "vesta.program".';
    vscode.window.showErrorMessage(`"${command} lsp" did not start. ${advice}`);
  }
};

exports.deactivate = () => client?.stop();
