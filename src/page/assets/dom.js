export const $ = (id) => document.getElementById(id);

/** Strings among the children become text nodes, so nothing a user wrote is ever markup. */
export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

export function report(error) {
  $('message').textContent = error.message;
}

/** Makes an event handler that shows what goes wrong. */
export const handler = (action) => (event) => {
  event.preventDefault();
  $('message').textContent = '';
  action(event).catch(report);
};
