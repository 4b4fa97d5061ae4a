// Where a project keeps each thing. Nothing else in the reader knows a path.

/** A template, or several, of which the first that exists counts. */
export type Place = string | readonly string[] | undefined;

export const templatesOf = (place: Place): string[] => [place ?? []].flat();

/** A project may leave out what it does not have. */
export interface Paths {
  subjects: Place;
  /** Without it, the table in $FREESURFER_HOME is used. */
  colours?: Place;
  MRI?: Place;
  FA?: Place;
  MD?: Place;
  DTI?: Place;
  APARC?: Place;
  WMPARC?: Place;
  /** FreeSurfer's own, by `{name}`. They are listed in place of MRI, APARC and WMPARC. */
  volumes?: Place;
  fibers?: Place;
  diffToSubject?: Place;
  subjectToDiff?: Place;
  talairach?: Place;
  /** Without these, models are made from the label maps. */
  model?: Place;
  stats?: Place;
  /** Surfaces and their scalars. */
  surface?: Place;
  annotation?: Place;
  /** One of Tracula's probability maps; and all 18 in one file. */
  bundle?: Place;
  mergedBundles?: Place;
  /** `{way}` is `forw`, from the subject's space, or `back`. */
  dartel?: Place;
  fmriWarp?: Place;
  /** Beside a .hdr lies its .img. */
  fmri?: Place;
  design?: Place;
  bold?: Place;
}

const ending = (start: string, ...ends: string[]): string[] => ends.map((end) => start + end);

function traculaIn(folder: string): Pick<Paths, 'bundle' | 'mergedBundles'> {
  return {
    bundle: `${folder}/dpath/{name}_avg{method}/path.pd.nii.gz`,
    mergedBundles: `${folder}/dpath/merged_avg33_mni_bbr.mgz`,
  };
}

export const BY_SUBJECT: Paths = {
  subjects: '{subject}/MRI/',
  colours: 'FreeSurferColorLUT.txt',
  MRI: '{subject}/MRI/{subject}-MRI-full.nii.gz',
  FA: '{subject}/camino/FA_masked.nii.gz',
  MD: '{subject}/camino/MD_masked.nii.gz',
  DTI: '{subject}/camino/rgb_dti_masked.nii.gz',
  APARC: '{subject}/Models/aparc+aseg.nii.gz',
  WMPARC: '{subject}/Models3/wmparc.nii.gz',
  fibers: '{subject}/camino/streams.vtk',
  diffToSubject: '{subject}/camino/diff2surf.mat',
  subjectToDiff: '{subject}/camino/surf2diff.mat',
  talairach: '{subject}/Surf/talairach.xfm',
  model: '{subject}/Models3/{name}.vtk',
  stats: ending('{subject}/', 'Models/stats/{name}.stats', 'stats/{name}.stats'),
  surface: '{subject}/Surf/{hemi}.{name}',
  annotation: '{subject}/Surf/{hemi}.{name}.annot',
  ...traculaIn('{subject}'),
  dartel: 'Dartel/y_{subject}-{way}.nii.gz',
  fmriWarp: '{subject}/spm/{paradigm}/y_seg_{way}.nii.gz',
  fmri: ending('{subject}/spm/{paradigm}/spmT_{contrast}', '.hdr', '.nii', '.nii.gz'),
  design: '{subject}/spm/{paradigm}/SPM.mat',
  bold: '{subject}/spm/{paradigm}/smoothed.nii.gz',
};

/** Each tool has a root of its own, with the subjects under it. */
export const BY_TOOL: Paths = {
  subjects: 'images/{subject}/',
  colours: 'freesurfer/colours.txt',
  MRI: 'images/{subject}/t1.nii.gz',
  FA: 'tractography/{subject}/fa.nii.gz',
  MD: 'tractography/{subject}/md.nii.gz',
  DTI: 'tractography/{subject}/colour.nii.gz',
  APARC: 'freesurfer/{subject}/mri/aparc+aseg.nii.gz',
  WMPARC: 'freesurfer/{subject}/mri/wmparc.nii.gz',
  fibers: 'tractography/{subject}/tracts.vtk',
  diffToSubject: 'tractography/{subject}/to-t1.mat',
  subjectToDiff: 'tractography/{subject}/from-t1.mat',
  talairach: 'freesurfer/{subject}/mri/transforms/talairach.xfm',
  model: 'models/{subject}/{name}.vtk',
  stats: 'freesurfer/{subject}/stats/{name}.stats',
  surface: 'freesurfer/{subject}/surf/{hemi}.{name}',
  annotation: ending(
    'freesurfer/{subject}/',
    'label/{hemi}.{name}.annot',
    'surf/{hemi}.{name}.annot',
  ),
  ...traculaIn('freesurfer/{subject}'),
  dartel: 'spm/{subject}/dartel-{way}.nii.gz',
  fmriWarp: 'spm/{subject}/{paradigm}/warp-{way}.nii.gz',
  fmri: ending('spm/{subject}/{paradigm}/spmT_{contrast}', '.hdr', '.nii', '.nii.gz'),
  design: 'spm/{subject}/{paradigm}/SPM.mat',
  bold: 'spm/{subject}/{paradigm}/bold.nii.gz',
};

const volumes = (...names: string[]): string[] =>
  names.flatMap((name) => ending(`{subject}/mri/${name}`, '.mgz', '.mgh', '.nii.gz', '.nii'));

/** $SUBJECTS_DIR, as recon-all and Tracula leave it. */
export const FREESURFER: Paths = {
  subjects: ending('{subject}/', 'mri/', 'surf/', 'label/', 'stats/', 'dpath/'),
  colours: 'FreeSurferColorLUT.txt',
  // All of these lie on one grid.
  MRI: volumes('orig', 'T1', 'nu', 'norm', 'brain', 'brainmask', 'aseg', 'aparc+aseg'),
  APARC: volumes('aparc+aseg', 'aseg'),
  WMPARC: volumes('wmparc'),
  volumes: volumes('{name}'),
  FA: '{subject}/dmri/dtifit_FA.nii.gz',
  MD: '{subject}/dmri/dtifit_MD.nii.gz',
  diffToSubject: ending('{subject}/dmri/xfms/diff2anatorig', '.bbr.mat', '.flt.mat'),
  subjectToDiff: ending('{subject}/dmri/xfms/anatorig2diff', '.bbr.mat', '.flt.mat'),
  talairach: '{subject}/mri/transforms/talairach.xfm',
  stats: '{subject}/stats/{name}.stats',
  surface: '{subject}/surf/{hemi}.{name}',
  annotation: '{subject}/label/{hemi}.{name}.annot',
  ...traculaIn('{subject}'),
};
