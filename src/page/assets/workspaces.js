import { call } from './api.js';
import { $, element } from './dom.js';

let workspaces = [];

/** The chosen workspace, or undefined for the user's own notes. */
export const workspace = () => workspaces.find(({ id }) => id === $('workspace').value);

/** Keeps the choice in the address, so that it survives a reload and two tabs can differ. */
export function showChoice() {
  const id = workspace()?.id;
  history.replaceState(null, '', (id ? `/?workspace=${id}` : '/') + location.hash);
  const query = new URLSearchParams(id && { organization: id, returnTo: `/?workspace=${id}` });
  $('members').href = `/auth/ui/organizations?${query}`;
  $('members').textContent = id ? 'Members' : 'Manage workspaces';
  $('add').elements.text.placeholder = id ? 'Write a note for all members' : 'Write a note';
}

export async function loadWorkspaces() {
  workspaces = (await (await call('GET', '/auth/organizations?limit=200')).json()).organizations;
  const chosen = new URLSearchParams(location.search).get('workspace');
  $('workspace').replaceChildren(
    element('option', { value: '' }, 'Personal'),
    ...workspaces.map(({ id, name }) =>
      element('option', { value: id, selected: id === chosen }, name),
    ),
  );
  showChoice();
}
