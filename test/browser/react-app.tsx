import { StrictMode, useState } from 'react';
import { createRoot, hydrateRoot } from 'react-dom/client';
import {
  BrowserRouter,
  Navigate,
  Outlet,
  Route,
  Routes,
  useLocation,
  useNavigate,
  useSearchParams,
} from 'react-router';
import { createAuthClient } from 'nest-gatehouse-client';
import {
  AuthProvider,
  PageLink,
  RequireAuth,
  safeReturnPath,
  useAuth,
} from 'nest-gatehouse-client/react';

const page = window as any;
const auth = (page.auth = createAuthClient({
  baseUrl: page.apiUrl,
  storage: page.stores ? localStorage : undefined,
}));
page.rendered = [];

function Secret({ name }: { name: string }) {
  const { user } = useAuth();
  const [first] = useState(user!.id);
  page.rendered.push(name);
  return <p>{`${name} of ${first}`}</p>;
}

function Protected({ roles }: { roles?: string[] }) {
  const navigate = useNavigate();
  const { pathname, search, hash } = useLocation();
  return (
    <RequireAuth
      roles={roles}
      loading={<p>Loading</p>}
      forbidden={<p>Not for you</p>}
      returnTo={pathname + search + hash}
      navigate={(to) => navigate(to, { replace: true })}
    >
      <Outlet />
    </RequireAuth>
  );
}

function Login() {
  const { status } = useAuth();
  const [query] = useSearchParams();
  if (status === 'authenticated')
    return <Navigate to={safeReturnPath(query.get('returnTo'))} replace />;
  return <p>Please log in</p>;
}

const root = document.getElementById('root')!;
if (root.hasChildNodes()) {
  hydrateRoot(
    root,
    <StrictMode>
      <AuthProvider client={auth} initialUser={page.initialUser}>
        <RequireAuth loading={<p>Loading</p>} anonymous={<p>Nobody</p>}>
          <Secret name="Notes" />
        </RequireAuth>
      </AuthProvider>
    </StrictMode>,
  );
} else {
  createRoot(root).render(
    <StrictMode>
      <AuthProvider client={auth}>
        <BrowserRouter>
          <Routes>
            <Route path="/" element={<p>Home</p>} />
            <Route path="/link" element={<PageLink page="sign-up">Join</PageLink>} />
            <Route path="/paged" element={<RequireAuth pages />} />
            <Route path="/login" element={<Login />} />
            <Route
              path="/plain"
              element={
                <RequireAuth>
                  <Secret name="Plain" />
                </RequireAuth>
              }
            />
            <Route element={<Protected />}>
              <Route path="/notes" element={<Secret name="Notes" />} />
            </Route>
            <Route element={<Protected roles={['admin']} />}>
              <Route path="/admin" element={<Secret name="Admin" />} />
            </Route>
          </Routes>
        </BrowserRouter>
      </AuthProvider>
    </StrictMode>,
  );
}
